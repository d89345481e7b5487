import json
from pathlib import Path

import pandas as pd

from stackopt.studies.paper import claims, experiments, setups

FIGURES = ("users", "tie_strength", "chain", "reward_by_degree", "mean_degree", "degree_variance")


def test_the_chains_27th_user():
    assert setups.chain().replace(scheme="uniform").solve().participation.argmax() == 26
    assert setups.chain().solve().rewards.argmin() == 26


def test_one_command_writes_the_figures_and_judges_the_claims(cli):
    code, out, err = cli("paper", "out", "--draws", "4", "--json")
    assert code == 0 and "[6/6]" in err
    assert all(Path(f"out/{name}.{kind}").stat().st_size for name in FIGURES for kind in ("png", "pdf", "csv"))
    found = {row["claim"]: (row["optimum"], row["formula"]) for row in json.loads(out)["claims"]}
    assert found["discriminatory rewards earn more than uniform"] == ("holds", "holds")
    assert found["both schemes offer a similar total"] == ("FAILS", "holds")
    assert found["discriminatory utility falls with the variance"][0] == "FAILS"

    assert found["user 27 is offered least"][0] == "tie"
    evidence = {row["claim"]: row["evidence"] for row in json.loads(out)["claims"]}
    assert "a curve for each scheme; weakest" in evidence["revenue rises with the ties"]

    by_slopes = {row["claim"]: (row["optimum"], row["derivative"]) for row in json.loads(out)["claims"]}
    assert by_slopes["revenue rises with the ties"] == ("holds", "holds")
    assert by_slopes["discriminatory utility falls with the variance"] == ("FAILS", "FAILS")
    assert by_slopes["revenue rises with the users"][1] == "none"

    data = {name: pd.read_csv(f"out/{name}.csv") for name in FIGURES}
    revenues = data["tie_strength"].pivot_table(["revenue", "real_revenue"], ["mean_tie", "draw", "scheme"], "model")
    assert (revenues.real_revenue.formula <= revenues.revenue.optimum * (1 + 1e-6)).all()
    again = experiments.plan(draws=4, seed=0, progress=False)["users"]()
    pd.testing.assert_series_equal(again.revenue, data["users"].revenue)
    data["users"]["revenue"] *= 1 / data["users"].users ** 2
    assert claims.judge(data).set_index("claim").optimum["revenue rises with the users"] == "FAILS"
