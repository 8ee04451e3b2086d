"""Settings, the plan, the record of finished work, the cluster and execution."""
