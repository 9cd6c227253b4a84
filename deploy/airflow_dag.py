"""Retrain every night on a cluster. The task is skipped when nothing has changed, and fails if the gate rejects."""

import datetime

from airflow.providers.standard.operators.bash import BashOperator
from airflow.sdk import DAG

ENVIRONMENT = "/opt/foldwise-env"  # as deploy/pack.sh writes it
UNCHANGED = 99

with DAG(
    "foldwise_retrain",
    schedule="0 2 * * *",
    start_date=datetime.datetime(2026, 1, 1, tzinfo=datetime.UTC),
    catchup=False,
    max_active_runs=1,
):
    BashOperator(
        task_id="retrain",
        bash_command=(
            f"spark-submit --archives {ENVIRONMENT}.tar.gz#env --conf spark.pyspark.python=./env/python "
            f"--conf spark.pyspark.driver.python={ENVIRONMENT}/python {ENVIRONMENT}/jobs/retrain.py "
            f"--config /srv/foldwise/retraining.toml --unchanged-exit-code {UNCHANGED} --json"
        ),
        skip_on_exit_code=UNCHANGED,
    )
