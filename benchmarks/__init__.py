"""Estimated Cortex-M4 cycles of edgegen beside its baselines. Run: python -m benchmarks"""
