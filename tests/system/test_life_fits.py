"""The planners' life fits against SciPy's, on simulated lives of which many are censored."""

import json

import numpy as np
import pytest
from scipy import stats

from harness import command

START_SECONDS = 1_700_000_000
LIVES = 150

# Each law in SciPy's terms: the family, a true (shape, scale), and what they are in Wearline's.
LAWS = {
    "weibull": (stats.weibull_min, (2.2, 3000), lambda shape, scale: (shape, scale)),
    "dn": (stats.invgauss, (0.25, 12000), lambda shape, scale: (np.sqrt(shape), shape * scale)),
    "dm": (stats.fatiguelife, (0.45, 2500), lambda shape, scale: (shape, scale)),
}


def history(ages, failed):
    """One life on each machine, which ends in a failure or in a replacement."""
    for number, (age, failure) in enumerate(zip(ages, failed, strict=True)):
        names = {"machine": f"m{number}", "element": "gear"}
        end = START_SECONDS + int(age * 3600)
        yield {**names, "time": START_SECONDS, "action": "replace"}
        yield {**names, "start": end, "end": end} if failure else {**names, "time": end, "action": "replace"}


@pytest.mark.parametrize("latest_replacement", [12000, 4000])
@pytest.mark.parametrize("truth", LAWS)
def test_every_law_fits_censored_lives_as_scipy_does(truth, latest_replacement):
    random = np.random.default_rng(7)
    family, (shape, scale), _ = LAWS[truth]
    lives = family.rvs(shape, scale=scale, size=LIVES, random_state=random)
    replacements = random.uniform(500, latest_replacement, size=LIVES)
    ages, failed = np.ceil(np.minimum(lives, replacements)), lives < replacements
    assert 0.15 < 1 - failed.mean() < 0.8

    events = "\n".join(json.dumps(event) for event in history(ages, failed))
    plan = command("plan", "inspection", "-", "--interval", 500, "--allowed", 0.7, "--json", stdin=events)
    advice = json.loads(plan.stdout)
    assert (advice["history"]["lives"], advice["history"]["failures"]) == (LIVES, failed.sum())

    likelihoods = {}
    assert {ours["life"] for ours in advice["history"]["fits"]} == set(LAWS)
    for ours in advice["history"]["fits"]:
        family, (shape, scale), convert = LAWS[ours["life"]]
        shape, _, scale = family.fit(stats.CensoredData.right_censored(ages, ~failed), shape, scale=scale, floc=0)
        theirs = family(shape, scale=scale)
        likelihoods[ours["life"]] = theirs.logpdf(ages[failed]).sum() + theirs.logsf(ages[~failed]).sum()
        assert (ours["shape"], ours["scale"]) == pytest.approx(convert(shape, scale), rel=1e-4)
        assert (ours["mean_life"], ours["cv"]) == pytest.approx((theirs.mean(), theirs.std() / theirs.mean()), rel=1e-4)
        assert ours["log_likelihood"] == pytest.approx(likelihoods[ours["life"]], abs=1e-5)
    assert advice["life"] == max(likelihoods, key=likelihoods.get)
