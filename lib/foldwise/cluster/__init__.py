"""Running on Spark.

Start with `blocks.py`: a corpus is a list of blocks, one per partition, and `all_reduce` is how they share counts.
`job.py` turns a job's function into a program, `run.py` holds its Spark context and scratch space, and
`checkpoints.py` lets it resume after a kill.
"""
