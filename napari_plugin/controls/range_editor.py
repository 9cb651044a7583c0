"""Ranges for many properties in the room of one: choose a property, and type its range."""

from collections.abc import Sequence
from typing import Any

from magicgui import widgets
from psygnal import Signal

from . import ui

_HINT = "Such as 20..400, ..400um2 or 0.9.. Each property keeps its own."


class RangeEditor:
    changed = Signal()

    def __init__(self, names: Sequence[str]) -> None:
        self.texts = dict.fromkeys(names, "")
        self.property = ui.choice("", "Objects must be within all their ranges.", list(names))
        self.field, self._others = widgets.LineEdit(tooltip=_HINT), ui.text()
        self._others.native.setWordWrap(False)
        self.field.native.setPlaceholderText("from..to")
        self.widget = ui.column(self.property, self.field, self._others, label="Keep")
        self.property.changed.connect(self._show)
        self.field.changed.connect(lambda text: self.set(self.property.value, text))

    def set(self, name: str, text: str) -> None:
        self.texts[name] = text
        self._show()
        self.changed.emit()

    def _show(self) -> None:
        if self.field.value != (text := self.texts[self.property.value]):
            with self.field.changed.blocked():
                self.field.value = text
        self._others.value = "\n".join(f"{name}: {one}" for name, one in self.texts.items() if one)


class OneRange:
    """A single property's, as an editor of its own."""

    def __init__(self, editor: RangeEditor, name: str) -> None:
        self._editor, self._name = editor, name
        self.widget, self.changed = editor.widget, editor.changed

    @property
    def value(self) -> str:
        return self._editor.texts[self._name].strip()

    @value.setter
    def value(self, value: Any) -> None:
        if str(value) != self.value:
            self._editor.set(self._name, str(value))
