# From the repository's root:  docker build -f deploy/Dockerfile -t foldwise:0.1.0 .
FROM python:3.11-slim-bookworm

RUN apt-get update \
    && apt-get install -y --no-install-recommends openjdk-17-jre-headless procps \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md /source/
COPY lib /source/lib
COPY jobs /source/jobs
COPY conf /source/conf
RUN pip install --no-cache-dir '/source[s3,serve]' && useradd --create-home --uid 1000 foldwise

USER 1000
ENTRYPOINT ["foldwise"]
