"""Long studies of both engines: python -m validation [CASE ...]"""
