.PHONY: test-slurm

test-slurm: .venv/installed-for-tests
	deploy/slurm/one-node.sh $(BIN)/python deploy/slurm/check.py
