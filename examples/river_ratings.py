"""Intervals in river: a running statistic, features for a model, and the model's score."""

import random
from collections.abc import Iterator

from river import evaluate, feature_extraction, linear_model, preprocessing, utils

from streambound.integrations.river import AccuracyBounds, MeanBounds, TargetBoundsAgg

# Made-up shops, each with its chances of one to five stars.
SHOPS = {"harbour": [1, 1, 2, 6, 10], "station": [6, 6, 4, 3, 1], "new town": [2, 3, 5, 6, 4]}


def reviews(count: int) -> Iterator[dict]:
    rng = random.Random(0)
    for shop in rng.choices(list(SHOPS), [10, 10, 1], k=count):
        yield {"shop": shop, "stars": rng.choices(range(1, 6), SHOPS[shop])[0]}


def main() -> None:
    recent = utils.Rolling(MeanBounds, window_size=500, values="1..5")
    by_shop = feature_extraction.Agg(on="stars", by="shop", how=recent)
    for review in reviews(3000):
        by_shop.learn_one(review)
    print("Mean stars, from each shop's last 500 reviews:")
    for shop in SHOPS:
        (bound,) = by_shop.transform_one({"shop": shop}).values()
        print(f"  {shop:9} {bound.low:.2f} to {bound.high:.2f}  (n={bound.n})")

    model = (
        TargetBoundsAgg(by="shop", values=[0, 1])
        | preprocessing.StandardScaler()
        | linear_model.LogisticRegression()
    )
    labelled = (({"shop": review["shop"]}, review["stars"] >= 4) for review in reviews(3000))
    print("Predicting four stars or more:")
    print(" ", evaluate.progressive_val_score(labelled, model, AccuracyBounds()))


if __name__ == "__main__":
    main()
