import json

import pytest

from gridrisk import MissingExtraError
from gridrisk.errors import import_extra


@pytest.mark.parametrize(
    ("origin", "target"),
    [
        ({"url": "file:///my%20code", "dir_info": {"editable": True}}, "-e '/my code[serve]'"),
        ({"url": "file:///code", "vcs_info": {}}, "'gridrisk[serve] @ git+file:///code'"),
        ({"url": "file:///a.whl", "archive_info": {}}, "'gridrisk[serve] @ file:///a.whl'"),
    ],
)
def test_a_missing_extra_is_installed_from_where_gridrisk_came(origin, target, tmp_path, monkeypatch):
    record = tmp_path / "gridrisk-0.dist-info"
    record.mkdir()
    (record / "direct_url.json").write_text(json.dumps(origin))
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(MissingExtraError) as caught:
        import_extra("no_such_library", "serve")
    assert str(caught.value).endswith(f"the 'serve' extra. Run: pip install {target}")
