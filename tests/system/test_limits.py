"""Input that is made to be costly is refused clearly, under a cap on memory and processor time."""

import io
import json
import resource
import subprocess
import tempfile
import zipfile
import zlib
from pathlib import Path

import duckdb
import fastavro
import pytest

from harness import binary

MIB = 1 << 20
MEMORY_BYTES = 512 * MIB
PROCESSOR_SECONDS = 30
USAGE = b'{"machine":"m","time":"2026-01-05T06:00:00Z","value":1}\n'
WORKBOOK = Path(__file__).parents[2] / "fuzz" / "seeds" / "files" / "events.xlsx"


def avro_container(schema, codec, records, block):
    out = io.BytesIO()
    fastavro.writer(out, schema, [], codec=codec, sync_marker=b"#" * 16)
    fastavro.schemaless_writer(out, "long", records)
    fastavro.schemaless_writer(out, "bytes", block)
    return out.getvalue() + b"#" * 16


def deflated_zeros(mebibytes):
    packer = zlib.compressobj(wbits=-15)
    return (packer.compress(bytes(MIB)) + packer.flush(zlib.Z_FULL_FLUSH)) * mebibytes + packer.flush()


def doubling_schema(levels):
    """Its one record takes no bytes, and has two to the power of `levels` fields."""
    schema = {"type": "record", "name": "R0", "fields": [{"name": "a", "type": "null"}]}
    for level in range(1, levels):
        fields = [{"name": "a", "type": schema}, {"name": "b", "type": f"R{level - 1}"}]
        schema = {"type": "record", "name": f"R{level}", "fields": fields}
    return schema


def workbook(name, chunks):
    out = io.BytesIO()
    with zipfile.ZipFile(WORKBOOK) as plain, zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as packed:
        for other in set(plain.namelist()) - {name}:
            packed.writestr(other, plain.read(other))
        with packed.open(name, "w") as part:
            part.writelines(chunks)
    return out.getvalue()


def long_list():
    with tempfile.NamedTemporaryFile() as file:
        duckdb.sql("select list(0) as zeros from range(3000000)").write_parquet(file.name, use_tmp_file=False)
        return Path(file.name).read_bytes()


# The input, the topic if it is a message, and what the error must say.
CASES = {
    "long payload": (lambda: b" " * 17 * MIB, "t", "limits.payload_bytes"),
    "deep nesting": (lambda: b'{"a":' * MIB, "t", "limits.nesting"),
    "many values": (lambda: b'{"a":[' + b"0," * 2 * MIB + b"0]}", "t", "limits.payload_bytes"),
    "long name": (lambda: USAGE.replace(b'"m"', json.dumps("m" * MIB).encode()), "t", "limits.name_bytes"),
    "many broken items": (lambda: b"[" + b'{"a",' * 100_000, "t", "not listed"),
    "long line": (lambda: b"machine,time,value\n" + b"x" * 17 * MIB, None, "limits.payload_bytes"),
    "many cells": (lambda: b"machine,time,value\n" + b"," * 8 * MIB, None, "columns"),
    "empty metrics": (lambda: b"\x12\x00" * 2 * MIB, "spBv1.0/g/NDATA/n", "limits.payload_bytes"),
    "avro block": (lambda: avro_container("bytes", "deflate", 1, deflated_zeros(1024)), "t", "limits.payload_bytes"),
    "avro schema": (lambda: avro_container(doubling_schema(28), "null", 1, b"x"), "t", "limits.payload_bytes"),
    "parquet list": (long_list, None, "limits.payload_bytes"),
    "zip": (lambda: workbook("xl/sharedStrings.xml", [b" " * MIB] * 100), None, "limits.payload_bytes"),
    "string count": (lambda: workbook("xl/sharedStrings.xml", [b'<sst uniqueCount="99999999999">']), None, "xlsx"),
}


def cap():
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_BYTES, MEMORY_BYTES))
    resource.setrlimit(resource.RLIMIT_CPU, (PROCESSOR_SECONDS, PROCESSOR_SECONDS))


@pytest.mark.parametrize("case", CASES)
def test_costly_input_is_refused_within_the_caps(case, tmp_path):
    make, topic, expected_error = CASES[case]
    (tmp_path / "empty.toml").touch()
    (tmp_path / "sample").write_bytes(make())
    line = [binary(), "check", "--config", "empty.toml", "--sample", "sample", *(["--topic", topic] if topic else [])]
    result = subprocess.run(line, cwd=tmp_path, preexec_fn=cap, capture_output=True, text=True)
    assert result.returncode == 1, result.stderr[-2000:]
    assert expected_error in result.stdout + result.stderr, result.stderr[-2000:]
