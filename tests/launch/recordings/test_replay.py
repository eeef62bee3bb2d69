import numpy as np
import pytest

from tests.support.scenarios import (
    DATA,
    FAULTY,
    assert_same,
    field,
    inline,
    needs_data,
    refusal,
    walk,
)


@pytest.fixture
def replaying(tmp_path):
    def scenario(text, truth=None, base=None):
        (tmp_path / "log.csv").write_text(text)
        replay = {"measurements": tmp_path / "log.csv"}
        if truth:
            (tmp_path / "truth.csv").write_text(truth)
            replay["truth"] = tmp_path / "truth.csv"
        return (base or walk(2)) | {"steps": None, "replay": replay}

    return scenario


@pytest.mark.parametrize("links", [{}, {"sensing": FAULTY, "peer": FAULTY}])
def test_replaying_a_runs_own_measurements_gives_its_estimates(links, tmp_path):
    first = inline(field(links=links), out=tmp_path)
    files = {"measurements": "measurements.csv", "truth": "truth.csv"}
    again = inline(tmp_path / "scenario.toml", {"replay": files})
    assert_same(again, first, rtol=1e-12)
    assert again.metrics["rmse"] == pytest.approx(first.metrics["rmse"])


def test_the_prior_holds_at_the_first_time_and_two_rows_of_one_node_both_count(replaying):
    result = inline(replaying("time,node,z\n5,1,3\n5,1,6\n"))
    assert (result.means[0, 1].item(), result.covariances[0, 1].item()) == pytest.approx((3, 1 / 3))


def test_the_order_of_rows_changes_nothing(replaying):
    lines = ["0,1,1", "0.5,2,2", "1,1,3", "1,1,2.5", "1,2,2", "4,2,0"]
    ordered = inline(replaying("\n".join(lines)))
    assert ordered.times.tolist() == [0, 0.5, 1, 4]
    assert_same(inline(replaying("\n".join(lines[::-1]))), ordered, rtol=0)


@pytest.mark.parametrize("algorithm", ["ukf", "dgif"])
@pytest.mark.parametrize("gap", ["", "NaN"])
def test_a_missing_component_leaves_the_others_in_use(replaying, algorithm, gap):
    base = field(sensor={"model": "position", "R": 25}, filter={"algorithm": algorithm})
    scenario = replaying(f"time,node,x,y\n0,1,{gap},50\n", base=base)
    result = inline(scenario, {"consensus.protocol": "flood"})
    assert result.means[0, 0] == pytest.approx([30, 45, 1, 0.5])


def test_process_noise_grows_with_the_step(replaying):
    base = field(sensor={"model": "position", "R": 1e12})
    result = inline(replaying("0,1,0,0\n0.1,1,0,0\n10.1,1,0,0\n", base=base))
    assert np.diff(result.covariances[:, 0, 2, 2]) == pytest.approx([0.005, 0.5])


def test_truth_is_interpolated_and_rows_snap_to_dt(replaying):
    result = inline(replaying("0,1,1\n1.1,1,1\n2.9,2,1\n", "time,x\n0,0\n4,8\n"), {"dt": 1})
    assert result.truth.ravel().tolist() == [0, 2, 4, 6]


def test_rows_that_are_not_used_are_counted(replaying):
    result = inline(replaying("time,node,z\n0,1,1\n1,9,1\n2,1,\n,1,4\n"))
    assert result.summary["scenario"]["replay"]["unused"] == 3


def test_a_cell_that_is_no_number_is_refused_with_its_line(replaying):
    assert "line 3" in refusal(replaying("time,node,z\n0,1,1\n1,1,oops\n"))


@pytest.mark.long
@needs_data
def test_the_uwb_trolley_is_tracked_as_well_as_by_a_centralized_filter():
    result = inline(DATA / "uwb" / "scenario.toml")
    assert result.metrics["rmse"] == pytest.approx(0.1544, rel=0.02)
