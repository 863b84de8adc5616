import numpy as np
import pyarrow.csv
import pytest
from unusual import unusual_case

from pglearn_datasets import PGLearnError, evaluate, solve
from pglearn_datasets.formulations import get_formulation
from pglearn_datasets.formulations.columns import prefixed, under
from pglearn_datasets.metrics.rendering.tables import report_tables
from pglearn_datasets.solvers.warm_start import WarmStarts


@pytest.mark.parametrize("kind", ["ACOPF", "SOCOPF", "DCOPF"])
def test_a_label_is_as_good_as_solved(kind):
    case = unusual_case()
    columns = solve(case, {"branch_status": np.arange(case.E) != 5}, formulation=kind)
    given = [under(columns, part) for part in ("input", f"{kind}/primal", f"{kind}/dual")]
    starts = WarmStarts(get_formulation(kind), case)
    iterations, good = starts.predicted(*given, 1e-8)
    assert good.all()
    assert iterations[0] <= 2 < starts.own(given[0])["flat"][0] / 2


def test_a_better_prediction_saves_more(small_n1, labels, noisy, tmp_path):
    label = labels(small_n1, "ACOPF")
    starts = label.x | prefixed("dual", label.y), label.x, noisy(label.x, 0.3)
    reports = [evaluate(x, small_n1, warm_start="all", per_instance=tmp_path / "rows.csv") for x in starts]
    saved = [report["warm_start"]["flat"]["saved"] for report in reports]
    assert saved[0] > 0.8
    assert saved[0] > saved[1] > saved[2]
    mean = np.mean(pyarrow.csv.read_csv(tmp_path / "rows.csv")["warm_start/predicted"])
    assert mean == pytest.approx(reports[2]["warm_start"]["flat"]["from_prediction"]["mean"])
    assert len(report_tables(reports[0])["warm_start"].rows) == 2


def test_what_cannot_be_a_start_is_refused(small, labels):
    with pytest.raises(PGLearnError, match="but not EconomicDispatch"):
        evaluate(labels(small, "ED").x, small, formulation="ED", warm_start=3)
    with pytest.raises(PGLearnError, match="--warm-start is -1"):
        evaluate(labels(small, "ACOPF").x, small, warm_start=-1)
