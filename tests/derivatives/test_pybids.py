from bids import BIDSLayout

from tests.studies import run, write_series


def test_the_outputs_can_be_queried_by_model_and_atlas(tmp_path):
    study, out = write_series(tmp_path / "in", 3), tmp_path / "model-first_atlas-other"
    for level in ("participant", "group"):
        assert run(study, out, level, methods=["correlation", "granger"]) == 0
    layout = BIDSLayout(out, validate=False, config=str(out / "code/pybids.json"))
    assert sorted(layout.get_models()) == ["correlation", "granger"]
    query = {"model": "granger", "suffix": "edges", "extension": ".tsv", "desc": None}
    own = layout.get(atlas="table", **query)
    assert [file.entities["subject"] for file in own] == ["01", "02", "03"]
    assert "granger" in str(own[0].get_metadata()["Settings"])
    (group,) = layout.get(subject=None, **query)
    assert group.filename == "task-rest_model-granger_edges.tsv"
