import pytest

from bidsconn.errors import DataError
from bidsconn.formats.lookup import read_lookup
from bidsconn.signals.atlases import find_lookup
from tests.dataset.trees import write

FORMS = {
    "bids": "index\tname\tnetwork\n1\tPole L\tDMN\n2\tV1\tVis\n",
    "label": "label,name\n1,Pole L\n2,V1\n",
    "roi label": "ROI Label,ROI Name\n1,Pole L\n2,V1\n",
    "schaefer centroids": "ROI Label,ROI Name,R,A,S\n1,Pole L,2,4,6\n2,V1,1,5,7\n",
    "name first": "label,nr\nV1,2\nPole L,1\n",
    "other words": "Nummer;Gebiet\n1;Pole L\n2;V1\n",
    "no header": "1,Pole L\n2,V1\n",
    "title": "My atlas\n1\tPole L\n2\tV1\n",
    "spaces": "1 Pole L\n2 V1\n",
    "schaefer": "1\tPole L\t120\t18\t131\t0\n2\tV1\t120\t18\t132\t0\n",
    "freesurfer": "#No. Name: R G B A\n\n0  Unknown 0 0 0 0\n1  Pole L 2 3 4 0\n2  V1 1 5 6 0\n",
    "mricron": "1 Pole L 2001\r\n2 V1 2002\r\n\r\n",
    "aal": "FAG\tPole L\t1\nFAD\tV1\t2\n",
    "fsleyes": "1 0.47 0.07 0.52 Pole L\n2 0.47 0.07 0.53 V1\n",
    "itk-snap": '# IDX\n 0 0 0 0 "Clear Label"\n 1 255 0 1 "Pole L"\n 2 0 9 1 "V1"\n',
    "workbench": "Pole L\n1 120 18 131 255\nV1\n2 120 18 132 255\n",
    "names": "Pole L\nV1\n",
    "names after background": "Background\nPole L\nV1\n",
    "names under a header": "name\nPole L\nV1\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_label_tables_as_they_are_distributed(tmp_path, form):
    names = read_lookup(write(tmp_path / "a.txt", FORMS[form]), [1, 2]).by_number
    assert {key: name for key, name in names.items() if key} == {1: "Pole L", 2: "V1"}


def test_the_image_tells_which_numbers_are_its_labels(tmp_path):
    path = write(tmp_path / "a.txt", FORMS["mricron"])
    assert read_lookup(path, [2001, 2002]).by_number == {2001: "Pole L", 2002: "V1"}
    with pytest.raises(DataError, match="without numbers"):
        read_lookup(write(path, FORMS["names"]), [2001, 2002])


def test_a_spoiled_label_is_named_and_not_replaced_by_a_count(tmp_path):
    with pytest.raises(DataError, match="line 3, column 'label': '1a' is not a number"):
        read_lookup(write(tmp_path / "a.csv", "label,name\n3,C\n1a,A\n2,B\n"), [1, 2, 3])


def test_a_number_that_ends_a_name(tmp_path):
    path = write(tmp_path / "a.txt", "1 Area 2\n2 Area 1\n")
    assert read_lookup(path, [1, 2]).by_number == {1: "Area 2", 2: "Area 1"}


@pytest.mark.parametrize(
    ("image", "table"),
    [
        ("one.nii.gz", "one.txt"),
        ("one.nii.gz", "one_labels.xlsx"),
        ("aal.nii.gz", "aal.nii.txt"),
        ("ROI_MNI_V4.nii", "ROI_MNI_V4.txt"),
        ("Schaefer2018_100Parcels_order_FSLMNI152_2mm.nii.gz", "Schaefer2018_100Parcels_order.txt"),
    ],
)
def test_where_the_table_is_looked_for(tmp_path, image, table):
    assert find_lookup(tmp_path / image) is None
    assert write(tmp_path / table, "1,A\n") == find_lookup(tmp_path / image)
