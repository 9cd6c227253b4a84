"""Running text: plain lines, HTML, Markdown, subtitles and office files."""
