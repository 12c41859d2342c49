"""The parts of the planner: its goal, its trials, the choices that it tries, and its checks."""
