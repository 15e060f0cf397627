"""One netCDF file for each result: datasets as groups, and everything else as JSON.

A result becomes a `record`, which `netcdf` writes and reads. `atomic` and `checksums` guard against crashes
and damage, and `upgrade` brings an older format up to date.
"""

from bayesmort.storage.atomic import check_target
from bayesmort.storage.checksums import checksum
from bayesmort.storage.netcdf import check_savable, read, write
from bayesmort.storage.record import Record, Stream, to_json

__all__ = ["Record", "Stream", "check_savable", "check_target", "checksum", "read", "to_json", "write"]
