import time

import pytest

from foldwise.cluster.background import meanwhile
from tests.processes import wait_until


def endless_job(spark, started):
    def task(_):
        started.touch()
        time.sleep(3600)

    spark.parallelize([0], 1).foreach(task)


def test_both_sides_give_their_results(spark):
    with meanwhile(spark, lambda: spark.range(4).sum()) as result:
        assert (spark.range(5).sum(), result()) == (10, 6)
    assert not spark.getJobTags()


def test_an_error_in_the_background_stops_the_foreground(spark, tmp_path):
    def work():
        wait_until((tmp_path / "started").exists)
        raise MemoryError("no room for the network")

    with pytest.raises(MemoryError, match="no room for the network"), meanwhile(spark, work):
        endless_job(spark, tmp_path / "started")
    assert spark.range(3).sum() == 3


def test_an_error_in_the_foreground_stops_the_background_and_is_the_one_told(spark, tmp_path):
    with pytest.raises(KeyError), meanwhile(spark, lambda: endless_job(spark, tmp_path / "started")):
        wait_until((tmp_path / "started").exists)
        raise KeyError
    wait_until(lambda: not spark.statusTracker().getActiveJobsIds())
