"""For spark-submit: run a job, and print how many bytes its driver has read from and written to HDFS or S3."""

import atexit
import importlib
import sys

from pyspark import SparkContext

from foldwise.cluster.job import launch
from foldwise.storage.objects import ObjectPath

sizes = []
read, chunks, write = ObjectPath.read, ObjectPath.chunks, ObjectPath.write


def counted(chunk):
    sizes.append(len(chunk))
    return chunk


ObjectPath.read = lambda *arguments: counted(read(*arguments))
ObjectPath.chunks = lambda *arguments: map(counted, chunks(*arguments))
ObjectPath.write = lambda path, content: write(path, map(counted, content))


@atexit.register
def report():
    every = SparkContext._jvm.org.apache.hadoop.fs.FileSystem.getAllStatistics()
    sizes.extend(own.getBytesRead() + own.getBytesWritten() for own in every if own.getScheme() == "hdfs")
    print("driver bytes", sum(sizes))


job = importlib.import_module(f"foldwise.jobs.{sys.argv[1]}")
launch(job.Options, job.run, sys.argv[2:])
