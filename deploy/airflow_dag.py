"""Retrain every night on a cluster. The task is skipped when nothing has changed, and fails if the gate rejects."""

import datetime

from airflow.providers.standard.operators.bash import BashOperator
from airflow.sdk import DAG

ENVIRONMENT = "/opt/foldwise-env"  # as deploy/pack.sh writes it
MASTER = "yarn"
WORK_DIR = "hdfs:///tmp/foldwise"
UNCHANGED = 99  # exit codes reach Airflow only in client mode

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
            f"spark-submit --master {MASTER} --deploy-mode client --archives {ENVIRONMENT}.tar.gz#env "
            "--conf spark.executor.cores=4 --conf spark.executor.memory=3g --conf spark.executor.memoryOverhead=6g "
            "--conf spark.pyspark.python=./env/python "
            f"--conf spark.pyspark.driver.python={ENVIRONMENT}/python {ENVIRONMENT}/jobs/retrain.py "
            f"--config /srv/foldwise/retraining.toml --work-dir {WORK_DIR} --unchanged-exit-code {UNCHANGED} --json"
        ),
        skip_on_exit_code=UNCHANGED,
    )
