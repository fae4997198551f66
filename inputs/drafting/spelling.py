"""Names as TOML. No writer library keeps comments, which are half of a draft."""

import json
import re


def quoted(text: str) -> str:
    return re.sub("[\x7f-\x9f]", lambda match: f"\\u{ord(match[0]):04x}", json.dumps(text, ensure_ascii=False))


def toml_key(name: str) -> str:
    return name if re.fullmatch("[A-Za-z0-9_-]+", name) else quoted(name)
