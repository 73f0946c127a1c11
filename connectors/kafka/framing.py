"""Messages as a schema registry's serialisers write them: a zero byte, the schema's id in four bytes, the payload."""

import json

_HEAD = 5


def unframed(data: bytes) -> bytes:
    """The JSON in a framed key or value, or the bytes as they are if they have no frame.

    Raises ValueError for a frame around anything else.

    >>> unframed(b'\\0\\0\\0\\0\\7{"time": 1}'), unframed(b'{"time": 1}')
    (b'{"time": 1}', b'{"time": 1}')
    """
    is_utf_16 = data[1:2] != b"\0" and data[2:5:2] == b"\0\0"
    if data[:1] != b"\0" or len(data) <= _HEAD or is_utf_16:
        return data
    payload = data[_HEAD:]
    if payload.lstrip()[:1] + payload.rstrip()[-1:] in (b"{}", b"[]", b'""'):
        return payload
    raise ValueError(
        f"it has a schema registry's frame (schema id {int.from_bytes(data[1:_HEAD])}) around Avro or Protobuf, and "
        "only JSON is read: have the producer write JSON, with or without JSON Schema"
    )


def unframed_key(key: bytes) -> bytes:
    """As `unframed`, with a JSON string as its text.

    >>> unframed_key(b'\\0\\0\\0\\0\\7"north"')
    b'north'
    """
    bare = unframed(key)
    return str(json.loads(bare)).encode() if bare is not key and bare.lstrip()[:1] == b'"' else bare
