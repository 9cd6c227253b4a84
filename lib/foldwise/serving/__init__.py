"""The HTTP server, which speaks LibreTranslate's protocol, and its page. It needs neither Spark nor Java.

Start with `routes.py`. A request first passes `connections.py` and `guards.py`. `workers.py` shares the cores between
requests, and `models.py` keeps the models current.
"""
