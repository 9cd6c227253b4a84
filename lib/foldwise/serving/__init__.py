"""The HTTP server, which speaks LibreTranslate's protocol, and its page. It needs neither Spark nor Java.

Start with `routes.py`. `guards.py` is what a request passes first, and `models.py` keeps the models current.
"""
