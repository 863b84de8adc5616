import pytest

from pglearn_datasets import PGLearnError, evaluate
from pglearn_datasets.learn import TensorLoader, load_model, train


def test_a_trained_model_is_feasible_under_outages_and_loads_again(small_n1, tmp_path):
    predictions = train(small_n1, "feasible", tmp_path / "run", epochs=20, width=16, progress=False)
    report = evaluate(predictions, tolerance=1e-4, warm_start="all")
    assert report["feasible_share"] == 1
    assert report["optimality_gap"]["mean"] < 0.02
    assert "kcl_p" in report["warm_start"]["duals"]
    again = load_model(tmp_path / "run").predict(TensorLoader(small_n1, split="test"))
    assert evaluate(again, small_n1, formulation="ACOPF")["optimality_gap"] == pytest.approx(report["optimality_gap"])


def test_it_is_refused_for_a_convex_model(small, tmp_path):
    with pytest.raises(PGLearnError, match="is for ACOPF"):
        train(small, "feasible", tmp_path / "run", formulation="DCOPF")
    assert not list(tmp_path.glob("run/*"))
