"""The reference's table of settings. `python tests/settings_table.py` prints it."""

from shotcert.interfaces.settings import SETTINGS


def settings_table():
    rows = ["| Setting | Default | |", "|---|---|---|"]
    for topic in dict.fromkeys(setting.topic for setting in SETTINGS.values()):
        rows.append(f"| **{topic}** | | |")
        rows += [
            f"| `{key}` | {setting.default_text or ''} | {setting.help} |"
            for key, setting in SETTINGS.items()
            if setting.topic == topic
        ]
    return "\n".join(rows) + "\n"


if __name__ == "__main__":
    print(settings_table(), end="")
