"""The version, which run.json records and which a resumed run and a cluster's workers must share."""

VERSION = "0.2.0"
