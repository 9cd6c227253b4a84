#!/usr/bin/env bash
# Pack Foldwise and its libraries for `spark-submit --archives`. PySpark is left out: the cluster has its own.
# Run it on the executors' operating system and processor, with the Python version that they have.
#
#   deploy/pack.sh [FOLDER]   writes FOLDER (default: build/foldwise-env) for the driver, and FOLDER.tar.gz
set -euo pipefail

python=${PYTHON:-python3}
source=$(cd "$(dirname "$0")/.." && pwd)
target=${1:-build/foldwise-env}
target=${target%/}
if [ -e "$target" ] && [ ! -d "$target/site/foldwise" ]; then
  echo "error: $target exists and is not a packed environment. Choose another folder." >&2
  exit 2
fi
mkdir -p "$(dirname "$target")"
new=$(mktemp -d "$target.XXXXXX")
trap 'rm -rf "$new" "$new.tar.gz"' EXIT

"$python" - "$source/pyproject.toml" > "$new/requirements.txt" <<'PYTHON'
import sys, tomllib
with open(sys.argv[1], "rb") as file:
    project = tomllib.load(file)["project"]
needed = project["dependencies"] + project["optional-dependencies"]["s3"]
print(*(name for name in needed if not name.startswith("pyspark")), sep="\n")
PYTHON
"$python" -m pip install --quiet --target "$new/site" --requirement "$new/requirements.txt"
"$python" -m pip install --quiet --target "$new/site" --no-deps --upgrade "$source"

version=$("$python" -c 'import sys; print("%d.%d" % sys.version_info[:2])')
cat > "$new/python" <<LAUNCHER
#!/bin/sh
# This machine's Python $version with the packed libraries, wherever they have been unpacked.
PYTHONPATH="\${PYTHONPATH:+\$PYTHONPATH:}\$(cd "\$(dirname "\$0")" && pwd)/site"
export PYTHONPATH
exec "\${FOLDWISE_PYTHON:-python$version}" "\$@"
LAUNCHER
ln -s site/foldwise/jobs "$new/jobs"
chmod 755 "$new" "$new/python"
tar -C "$new" -cf - python site | gzip -1 > "$new.tar.gz"

rm -rf "$target"
mv "$new" "$target"
mv "$new.tar.gz" "$target.tar.gz"
echo "Wrote $target and $target.tar.gz"
