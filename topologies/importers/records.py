"""Lists of objects in JSON."""

from typing import Any

Data = dict[str, Any]


def objects(data: Data, key: str, *needed: str) -> list[Data]:
    """The objects under `key`, each of which must have the `needed` keys."""
    found = data.get(key, [])
    if not isinstance(found, list):
        raise ValueError(f"{key} is not a list; write it in [ ]")
    for index, each in enumerate(found):
        if not (isinstance(each, dict) and all(name in each for name in needed)):
            raise ValueError(f"{key}.{index} is incomplete; make it an object with {' and '.join(needed)}")
    return found


def with_text_keys(value: Any) -> Any:
    """YAML's data as JSON would hold it: there a key can also be null."""
    if isinstance(value, dict):
        return {str(key): with_text_keys(each) for key, each in value.items()}
    return list(map(with_text_keys, value)) if isinstance(value, list) else value
