PYTHON ?= python3
export OMP_NUM_THREADS = 1
export OPENBLAS_NUM_THREADS = 1
# Packages are compiled as they are first imported, which is quicker than all at install.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-shifted lint bench compare papers manual

demo: .venv-demo/ready
	.venv-demo/bin/python examples/demo.py

test: .venv-test/ready
	.venv-test/bin/python -m pytest -q -n 2 --dist worksteal -m "not slow"

test-slow: .venv-test/ready
	.venv-test/bin/python -m pytest -q -n 2 --dist worksteal -m slow

test-shifted:
	for shift in 1 2 3 4 5 6 7 8 9 10; do TEST_STREAM_SHIFT=$$shift $(MAKE) test test-slow || exit; done

lint: .venv-test/ready
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy
	.venv-test/bin/lint-imports --no-cache

papers: .venv-test/ready
	.venv-test/bin/python -m benchmarks.papers

manual: .venv-test/ready
	.venv-test/bin/python -m benchmarks.manual

bench: .venv-bench/ready
	.venv-bench/bin/python -m benchmarks report

compare: .venv-bench/ready
	.venv-bench/bin/python -m benchmarks compare $(COMMIT)

EXTRAS_demo = [plots]
EXTRAS_test = [test,lint]
EXTRAS_bench = [bench]

.venv-%/ready: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install --quiet --no-compile --editable ".$(EXTRAS_$*)"
	touch $@
