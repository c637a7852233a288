import numpy as np
import pytest

from benchmarks import published, scoreboard
from bidsconn.methods.registry import get_method
from bidsconn.simulate import balloon_bold


def test_scores_of_an_answer_that_can_be_counted_by_eye():
    truth = np.eye(4, k=1, dtype=bool)
    arrows = np.zeros((4, 4), bool)
    arrows[[0, 2, 0, 0], [1, 1, 2, 3]] = True  # one right, one reversed, two false; 2 -> 3 missed
    answer = scoreboard.Answer(arrows | arrows.T, arrows, 1.0 * arrows - arrows.T)
    assert scoreboard.score([answer], truth[None]) == pytest.approx([50, 200 / 3, 50, 25, 100 / 3])
    assert scoreboard.chance(truth[None]) == pytest.approx([50, 50, 50, 25, 25])


def test_a_named_folder_is_scored(tmp_path, capsys):
    weights = 0.5 * np.eye(3, k=1)
    series = balloon_bold(weights, volumes=200, tr=2, subjects=10)
    np.savez(tmp_path / "sim1.npz", ts=series, net=np.tile(weights - np.eye(3), (10, 1, 1)))
    scoreboard.main([str(tmp_path), "--methods", "skew", "granger", "correlation", "dcm"])
    pooled = capsys.readouterr().out.partition("NetSim, pooled")[2]
    assert "| skew | 100.0 | 100.0 | 100.0 | 100.0 | 100.0 | 1 |" in pooled
    assert "| chance | 66.7 | 66.7 | 50.0 | 33.3 | 33.3 | 1 |" in pooled
    assert "dcm" not in pooled


def test_an_empty_folder_is_named(tmp_path, capsys):
    with pytest.raises(SystemExit):
        scoreboard.main([str(tmp_path)])
    assert f"{tmp_path} holds no" in capsys.readouterr().err


@pytest.mark.slow
def test_skew_on_the_published_simulations(shared):
    def mean(simulations):
        return np.nanmean([scoreboard.judge(get_method("skew"), s) for s in simulations], axis=0)

    single, pooled = mean(published.netsim(shared / "data"))[:, 2]
    assert single >= 85
    assert pooled >= 95
    assert (mean(published.feedbacks(shared / "data"))[1, 3:] >= 85).all()
