PYTHON ?= python3

.PHONY: demo test lint docs bench

demo: .venv-demo/installed
	.venv-demo/bin/firmsun-sim demo $(ARGS)

test: .venv/installed
	.venv/bin/pytest -n auto $(ARGS)

lint: .venv/installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

docs: .venv/installed
	.venv/bin/firmsun schema --out docs/schemas
	.venv/bin/python -m tools.settings_page > docs/settings.md

requirements.txt: pyproject.toml | .venv/installed
	.venv/bin/uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate -o $@ $<

bench: export OPENBLAS_NUM_THREADS = 1
bench: .venv/installed
	.venv/bin/python -m benchmarks.speed $(ARGS)
	.venv/bin/python -m benchmarks.footprint

.venv-demo/installed: pyproject.toml
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/pip install --quiet --editable ".[sim]"
	touch $@

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/pip install --quiet --editable ".[sim,dev]"
	touch $@
