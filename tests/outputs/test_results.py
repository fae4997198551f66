"""The diagnostics on the Python result."""

import numpy as np
import pytest

from support.generated import estimate, row, samples


@pytest.fixture(scope="module")
def results():
    return estimate(outcomes=["bmi", "smokes"], domains=[{"by": "sex"}])


def test_weights_join_to_the_rows_of_b():
    b = samples()[1].set_axis([f"r{number}" for number in range(len(samples()[1]))])
    b.loc[b.index[::4], "bmi"] = np.nan
    results = estimate(b=b, outcomes=["bmi", "smokes"], keep="age < 70")
    assert results.weights().isna().equals(b.age >= 70)
    joined = b.join(results.weights("bmi")).dropna()
    assert np.average(joined.bmi, weights=joined.pseudo_weight) == pytest.approx(
        row(results.estimates, "IPW2", outcome="bmi").estimate
    )


def test_balance_overlap_and_effective_size(results):
    (a, b), w, balance = samples(), results.weights(), results.balance.set_index("covariate")
    for name, of in {"age": lambda frame: frame.age, "sex=F": lambda frame: frame.sex == "F"}.items():
        mean = np.average(of(a), weights=a.weight)
        sd = np.sqrt(np.average((of(a) - mean) ** 2, weights=a.weight))
        after = np.average(of(b), weights=w)
        assert balance.loc[name].tolist() == pytest.approx(
            [mean, of(b).mean(), after, (of(b).mean() - mean) / sd, (after - mean) / sd]
        )
    assert results.weight_summary.effective_size[1] == pytest.approx(w.sum() ** 2 / (w**2).sum())
    step = results.overlap.iloc[10]
    assert step.nonprobability == pytest.approx((1 / w).between(step.propensity_from, step.propensity_to).mean())
    assert results.overlap[["population", "nonprobability"]].sum().tolist() == pytest.approx([1, 1])


def test_the_tipping_bias_moves_the_headline_to_its_limit(results):
    b, before = samples()[1], row(results.headline, outcome="bmi")
    shifted = estimate(b=b.assign(bmi=b.bmi - results.sensitivity.tipping_bias[0]), outcomes=["bmi"])
    assert row(shifted.estimates, before.estimator).estimate == pytest.approx(before.ci_low)


def test_gain_as_extra_interviews(results):
    alone, both = row(results.estimates, "Hajek", outcome="bmi"), row(results.headline, outcome="bmi")
    n = both.n_probability
    assert alone.se * np.sqrt(n / (n + results.gain.extra_interviews[0])) == pytest.approx(both.se)


def test_plot_and_notebook_view():
    results = estimate(domains=[{"name": "<b>$\\bad{$", "where": "age > 50"}])
    figure = results.plot()
    assert figure._repr_png_().startswith(b"\x89PNG")
    combined = next(line for line in figure.axes[0].lines if line.get_label() == "Combined")
    assert combined.get_xdata().tolist() == results.headline.estimate.tolist()
    assert "&lt;b&gt;" in results._repr_html_() and f"{results.headline.estimate[0]:.1%}" in results._repr_html_()


def test_the_callers_frames_are_left_alone():
    a, b = samples()
    estimate(a, b, population_size=50_000, design={"rescale_weights": True})
    assert a.equals(samples()[0]) and b.equals(samples()[1])
