"""The yardstick for large stages: Cobre (https://pypi.org/project/cobre-python), on Brazil's plants."""
