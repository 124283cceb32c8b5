"""XGBoost on Spark, the choice of users with more rows than one machine holds: a whole job on local cores.

usage: spark_trees.py TRAIN VAL TEST --label NAME [--drop A,B] [--rate R] [--rounds N]
Prints one JSON line, which is empty if a column is not numeric.
Needs pyspark, xgboost-cpu, pandas, pyarrow and scikit-learn.
"""

import time

BEGAN = time.time()

import argparse  # noqa: E402
import json  # noqa: E402
import os  # noqa: E402
import sys  # noqa: E402

import pandas as pd  # noqa: E402
from pyspark.ml.feature import StringIndexer, VectorAssembler  # noqa: E402
from pyspark.sql import SparkSession, functions  # noqa: E402
from xgboost.spark import SparkXGBClassifier  # noqa: E402


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("files", nargs=3)
    parser.add_argument("--label", required=True)
    parser.add_argument("--drop", default="")
    for name, default in {"rounds": 500, "patience": 10, "depth": 8, "rate": 0.3, "workers": 2}.items():
        parser.add_argument(f"--{name}", type=type(default), default=default)
    args = parser.parse_args()

    head = pd.read_csv(args.files[0], nrows=1000)
    names = list(head.columns)
    features = [name for name in names if name not in (args.label, *args.drop.split(","))]
    if not all(pd.api.types.is_numeric_dtype(head[name]) for name in features):
        print("{}")
        return

    os.environ |= {"PYSPARK_PYTHON": sys.executable, "SPARK_LOCAL_IP": "127.0.0.1"}
    builder = SparkSession.builder.master(f"local[{args.workers}]")
    spark = builder.config("spark.driver.memory", "4g").config("spark.ui.enabled", False).getOrCreate()
    schema = ",".join(f"`{name}` {'double' if name in features else 'string'}" for name in names)
    cells = [functions.when(functions.abs(name) < 1e38, functions.col(name)).alias(name) for name in features]
    assembler = VectorAssembler(inputCols=features, outputCol="features", handleInvalid="keep")
    train, val, test = (
        assembler.transform(spark.read.csv(file, schema, header=True).select(*cells, args.label))
        .select("features", args.label)
        .cache()
        for file in args.files
    )
    indexer = StringIndexer(inputCol=args.label, outputCol="class", handleInvalid="skip").fit(train)
    rows = indexer.transform(
        train.withColumn("held", functions.lit(False)).union(val.withColumn("held", functions.lit(True)))
    )
    model = SparkXGBClassifier(
        label_col="class",
        validation_indicator_col="held",
        num_workers=args.workers,
        n_estimators=args.rounds,
        max_depth=args.depth,
        learning_rate=args.rate,
        early_stopping_rounds=args.patience,
        eval_metric="merror" if len(indexer.labels) > 2 else "error",
        verbose=False,
        force_repartition=True,
    ).fit(rows)
    accuracy = model.transform(indexer.transform(test)).where("prediction = class").count() / test.count()
    print(
        json.dumps(
            {
                "accuracy": round(accuracy, 4),
                "seconds": round(time.time() - BEGAN, 1),
                "rounds": model.get_booster().num_boosted_rounds(),
            }
        )
    )


if __name__ == "__main__":
    main()
