import copy
import math
import pickle
import re
from datetime import datetime, timedelta
from decimal import Decimal
from functools import partial

import numpy as np
import pytest
from river import (
    checks,
    compose,
    datasets,
    evaluate,
    feature_extraction,
    linear_model,
    metrics,
    preprocessing,
    utils,
)
from scipy.stats import binomtest

import streambound as sb
from examples import river_ratings
from streambound.integrations.river import AccuracyBounds, BoundsAgg, MeanBounds, TargetBoundsAgg

TIERS = {"free": 0, "basic": 9.99, "pro": 24.99}
STARS = np.random.default_rng(0).integers(1, 6, 300).tolist()


def fed(stat, events):
    for event in events:
        stat.update(event)
    return stat


def expected(events, values="1..5", **settings):
    bounder = sb.Bounder(values, size="exact", **settings)
    bounder.update_many([None] * len(events), events)
    return bounder.get(None)


@pytest.mark.parametrize(
    ("values", "settings"),
    [
        ("1..5", {}),
        ("1..5", {"method": "merged", "clusters": 2, "delta": 0.2}),
        ("1..5", {"method": "anytime", "side": "upper"}),
        ("1..5", {"target": "stream"}),
        (sb.Support("1..3", cap=True), {}),
        (sb.Support.from_edges([0, 2, 5]), {"target": "stream"}),
    ],
)
def test_statistic_agrees_with_a_bounder_after_every_event(values, settings):
    stat = MeanBounds(values, **settings)
    for count, stars in enumerate(STARS[:40]):
        assert stat.get() == expected(STARS[:count], values, **settings)
        stat.update(stars)


@pytest.mark.parametrize("size", ["exact", 16])
def test_statistic_survives_pickle_copy_and_clone(size):
    stat = fed(MeanBounds("1..5", size, seed=1), STARS)
    before = stat.get()
    twins = [pickle.loads(pickle.dumps(stat)), copy.deepcopy(stat)]
    for twin in twins:
        fed(twin, STARS)
    assert stat.get() == before
    assert [twin.get() for twin in twins] == [fed(stat, STARS).get()] * 2
    assert fed(stat.clone(), STARS).get() == before


def test_repr_shows_the_interval():
    assert repr(MeanBounds(TIERS)) == "MeanBounds: 0 to 24.99 (n=0)"
    assert "how=MeanBounds" in repr(feature_extraction.Agg("tier", "channel", MeanBounds(TIERS)))


@pytest.mark.parametrize("size", ["exact", 16])
def test_a_bad_value_changes_nothing(size):
    stat = fed(MeanBounds(TIERS, size), ["pro"])
    with pytest.raises(sb.InputError, match="'gold' is not allowed"):
        stat.update("gold")
    assert stat.get().seen == 1


def test_agg_and_target_agg_keep_keys_apart():
    agg = feature_extraction.Agg(on="stars", by="shop", how=MeanBounds("1..5"))
    by_target = feature_extraction.TargetAgg(by="shop", how=MeanBounds("1..5"))
    for position, stars in enumerate(STARS):
        agg.learn_one({"shop": position % 3, "stars": stars})
        by_target.learn_one({"shop": position % 3}, stars)
    for shop in range(3):
        bound = expected(STARS[shop::3])
        assert agg.transform_one({"shop": shop}) == {"stars_mean_bounds_by_shop": bound}
        assert by_target.transform_one({"shop": shop}) == {"y_mean_bounds_by_shop": bound}


def sampled_means(seed):
    agg = feature_extraction.Agg("x", "key", MeanBounds("0..999", 8, seed=seed))
    for key in range(20):
        for x in range(0, 1000, 7):
            agg.learn_one({"key": key, "x": x})
    return [bound.mean for bound in agg.state]


@pytest.mark.parametrize("seed", [None, 3])
def test_keys_of_an_agg_draw_their_own_random_numbers(seed):
    # Every key has the same events, so one shared sequence would give one mean.
    assert len(set(sampled_means(seed))) > 10


def test_a_seed_makes_an_agg_repeatable():
    assert sampled_means(3) == sampled_means(3) != sampled_means(4)


def test_rolling_bounds_the_last_events_only():
    rolling = utils.Rolling(MeanBounds, window_size=25, values="1..5")
    for end, stars in enumerate(STARS, 1):
        rolling.update(stars)
        assert rolling.get() == expected(STARS[max(end - 25, 0) : end])


def test_time_rolling_inside_agg_bounds_the_last_days_only():
    how = utils.TimeRolling(MeanBounds, period=timedelta(days=7), values="1..5")
    agg = feature_extraction.Agg("stars", "shop", how)
    for hour, stars in enumerate(STARS):
        moment = datetime(2024, 1, 1) + timedelta(hours=hour)
        agg.learn_one({"shop": hour % 2, "stars": stars}, t=moment)
    assert list(agg.transform_one({"shop": 1}).values()) == [expected(STARS[1::2][-84:])]


@pytest.mark.parametrize(
    ("settings", "value", "message"),
    [
        ({"size": 16}, 3, 'use size="exact"'),
        ({"method": "anytime"}, 3, "counts that only grow"),
        ({}, 4, "no event of value 4"),
    ],
)
def test_revert_refuses_what_would_break_the_guarantee(settings, value, message):
    stat = fed(MeanBounds("1..5", **settings), [3])
    with pytest.raises(sb.InputError, match=message):
        stat.revert(value)
    assert stat.get().n == 1


def test_bad_settings_are_refused_before_any_event():
    with pytest.raises(sb.InputError, match="counts that only grow"):
        MeanBounds("1..5", 16, method="anytime")


@pytest.mark.parametrize("kind", [BoundsAgg, TargetBoundsAgg])
def test_transformers_pass_the_checks_of_river(kind):
    for params in kind._unit_test_params():
        checks.check_estimator(kind(**params))


@pytest.mark.parametrize(
    ("by", "suffix"), [(None, ""), ("shop", "_by_shop"), (["shop", "day"], "_by_shop_and_day")]
)
def test_features_are_the_bounds_of_the_key(by, suffix):
    agg, x = BoundsAgg("stars", by, "1..5", delta=0.2), {"shop": "north", "day": 3}
    assert agg.transform_one(x) == {f"stars_low{suffix}": 1, f"stars_high{suffix}": 5}
    for stars in STARS:
        agg.learn_one({**x, "stars": stars})
    if by:
        agg.learn_one({"shop": "south", "day": 3, "stars": 1})
    agg.learn_one(x)
    bound = expected(STARS, delta=0.2)
    assert agg.transform_one(x) == {
        f"stars_{name}{suffix}": getattr(bound, name) for name in ("low", "high", "mean")
    }
    assert agg.missing == 1


def test_a_pipeline_learns_each_event_once_and_hides_its_own_target():
    seen = []
    spy = compose.FuncTransformer(lambda x: seen.append(x) or x)
    union = BoundsAgg("visits", "shop", "0..9") + TargetBoundsAgg("shop", "1..5")
    model = union | spy | linear_model.LinearRegression()
    events = [({"shop": "north", "visits": 2}, stars) for stars in STARS]
    evaluate.progressive_val_score(events, model, metrics.MAE())
    assert union[0].bounder.get("north").seen == union[1].bounder.get("north").seen == len(STARS)
    assert seen[-1]["y_low_by_shop"] == expected(STARS[:-1]).low


def test_accuracy_agrees_with_river_alone_and_beside_other_metrics():
    model = preprocessing.StandardScaler() | linear_model.LogisticRegression()
    alone = evaluate.progressive_val_score(datasets.Phishing(), model.clone(), AccuracyBounds())
    both = AccuracyBounds() + metrics.Accuracy() + metrics.LogLoss()
    evaluate.progressive_val_score(datasets.Phishing(), model, both)
    assert alone.get() == both[0].get() == pytest.approx(both[1].get())
    margin = math.sqrt(math.log(2 / 0.05) / (2 * 1250))
    assert alone.bounds().low == pytest.approx(alone.get() - margin)
    assert alone.bounds().high == pytest.approx(alone.get() + margin)
    assert alone.is_better_than(fed_accuracy(AccuracyBounds(), [True, False]))


def fed_accuracy(metric, hits):
    for hit in hits:
        metric.update(True, hit)
    return metric


def test_accuracy_covers_the_average_chance_of_a_model_that_reacts_to_its_past():
    rng, runs, misses = np.random.default_rng(0), 1000, 0
    for _ in range(runs):
        metric, chances, chance = AccuracyBounds(delta=0.2), [], 0.5
        for draw in rng.random(60):
            chances.append(chance)
            metric.update(True, draw < chance)
            chance += 0.2 * ((draw < chance) - chance)
        misses += not metric.bounds().low <= np.mean(chances) <= metric.bounds().high
    assert binomtest(misses, runs, 0.2, alternative="greater").pvalue > 1e-6


def test_accuracy_rolls_and_refuses_weights():
    rolling = utils.Rolling(AccuracyBounds, window_size=10, method="nest")
    assert math.isnan(rolling.get())
    fed_accuracy(rolling, [False] * 30 + [True] * 7)
    assert rolling.bounds() == expected([0] * 3 + [1] * 7, [0, 1])
    with pytest.raises(sb.InputError, match="leave weights out"):
        AccuracyBounds().update(True, True, w=2)


def test_example_runs(capsys):
    river_ratings.main()
    out = capsys.readouterr().out
    assert out.count("(n=500)") == 2
    assert "AccuracyBounds: " in out


@pytest.mark.parametrize("offset", [0, -3, 1_000_000, 1e15])
@pytest.mark.parametrize("step", [1, 1e-7, 1e7])
def test_a_repr_is_never_inside_the_interval(offset, step):
    values = sorted({offset + step * i for i in range(3)})
    stat, accuracy = MeanBounds(values), AccuracyBounds()
    for i in range(40):
        stat.update(values[i * i % len(values)])
        accuracy.update(0, i % 7 == 0)
        low, high = map(float, repr(stat).replace(",", "").split()[1:4:2])
        bound = stat.get()
        assert low <= bound.low <= bound.high <= high
        assert high - low <= 1.001 * (bound.high - bound.low)
        _, low, high = (Decimal(text) / 100 for text in re.findall(r"([\d.]+)%", repr(accuracy)))
        assert low <= accuracy.bounds().low <= accuracy.bounds().high <= high


LEARNERS = {
    "exact": (partial(MeanBounds, "1..5"), MeanBounds.update, MeanBounds.get),
    "sampled": (partial(MeanBounds, "1..5", 16, seed=1), MeanBounds.update, MeanBounds.get),
    "accuracy": (AccuracyBounds, lambda m, v: m.update(v, 4), AccuracyBounds.bounds),
    "feature": (
        partial(BoundsAgg, "v", None, "1..5"),
        lambda agg, v: agg.learn_one({"v": v}),
        lambda agg: (agg.transform_one({}), agg.bounder.get(None)),
    ),
    "target": (
        partial(TargetBoundsAgg, None, "1..5"),
        lambda agg, v: agg.learn_one({}, v),
        lambda agg: agg.transform_one({}),
    ),
}


@pytest.mark.parametrize("name", LEARNERS)
@pytest.mark.parametrize("change", [{"delta": 0.001}, {"method": "gaffke", "side": "upper"}])
def test_a_clone_that_keeps_its_events_computes_with_its_new_settings(name, change):
    make, learn, read = LEARNERS[name]
    old, right = make(), make(**change)
    for value in STARS:
        learn(old, value)
        learn(right, value)
    before = read(old)
    clone = old.clone(change, include_attributes=True)
    assert read(clone) == read(right) != before
    learn(clone, 1)
    assert read(old) == before


@pytest.mark.parametrize("change", [{"values": "0..5"}, {"size": 8}, {"by": "shop"}])
def test_a_clone_cannot_keep_events_under_another_meaning(change):
    with pytest.raises(sb.MergeError, match=f"change of {next(iter(change))}"):
        BoundsAgg("v", None, "1..5").clone(change, include_attributes=True)


@pytest.mark.parametrize("gap", [None, math.nan, np.float32("nan")])
def test_nan_is_missing(gap):
    agg = BoundsAgg(on="stars", by="plan", values="1..5")
    agg.learn_one({"plan": "pro", "stars": gap})
    assert (agg.missing, len(agg.bounder)) == (1, 0)
