"""The page that tells a user how training went. `content.py` fills in the template `page.html`."""
