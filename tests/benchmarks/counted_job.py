"""For spark-submit: run a job, and print how many bytes its driver has read from and written to HDFS."""

import atexit
import importlib
import sys

from pyspark import SparkContext

from foldwise.cluster.job import launch


@atexit.register
def report():
    every = SparkContext._jvm.org.apache.hadoop.fs.FileSystem.getAllStatistics()
    print("driver bytes", sum(own.getBytesRead() + own.getBytesWritten() for own in every if own.getScheme() == "hdfs"))


job = importlib.import_module(f"foldwise.jobs.{sys.argv[1]}")
launch(job.Options, job.run, sys.argv[2:])
