"""The measurements under plain titles and in groups, with a field to search them."""

from PyQt5.QtCore import QEvent, QObject, Qt, pyqtSignal
from PyQt5.QtGui import QKeyEvent, QShowEvent
from PyQt5.QtWidgets import QApplication, QLineEdit, QListWidget, QListWidgetItem, QWidget

from gui.layout import column, fill
from gui.state.offers import Offer
from gui.widgets import html_safe

_NAME = Qt.ItemDataRole.UserRole  # where an item keeps that of its offer
_LEAST_LINES = 2
_INDENT = "   "


class OfferList(QWidget):
    """Typing chooses the best match, and the arrows go through the others."""

    chosen = pyqtSignal(str)  # an offer's name
    accepted = pyqtSignal()  # Enter was pressed in the search field

    def __init__(self, offers: dict[str, Offer]) -> None:
        super().__init__()
        self._offers = offers
        self._current = ""
        self.search = QLineEdit()
        self.search.setPlaceholderText(f"Search the {len(offers)} measurements (Ctrl+F)")
        self.search.setClearButtonEnabled(True)
        self.list = QListWidget()
        self.list.setUniformItemSizes(True)
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.list.setMinimumHeight(_LEAST_LINES * self.fontMetrics().lineSpacing())
        fill(self, column(self.search, self.list), margin=0)
        self.search.textChanged.connect(self._filter)
        self.search.returnPressed.connect(self.accepted)
        self.search.installEventFilter(self)
        self.list.currentItemChanged.connect(self._on_item)
        self._filter("")

    def choose(self, name: str) -> None:
        """As a click on it does."""
        if name not in self._items():
            self.search.clear()
        self.list.setCurrentItem(self._items()[name])

    def showEvent(self, a0: QShowEvent | None) -> None:
        """Until now the list did not know its height."""
        self.list.scrollToItem(self.list.currentItem(), QListWidget.ScrollHint.PositionAtCenter)

    def eventFilter(self, a0: QObject | None, a1: QEvent | None) -> bool:
        """Hands the search field's arrows on to the list."""
        if isinstance(a1, QKeyEvent) and a1.key() in (Qt.Key.Key_Up, Qt.Key.Key_Down):
            return QApplication.sendEvent(self.list, a1)
        return False

    def _items(self) -> dict[str, QListWidgetItem]:
        items = (self.list.item(number) for number in range(self.list.count()))
        return {item.data(_NAME): item for item in items if item and item.data(_NAME)}

    def _filter(self, search: str) -> None:
        found = [o for o in self._offers.values() if o.matches(search) or o.is_named(search)]
        self.list.blockSignals(True)
        self.list.clear()
        group = ""
        for offer in found:
            if offer.listing.group != group:
                group = offer.listing.group
                self.list.addItem(_heading(group))
            self.list.addItem(_item(offer))
        if not found:
            self.list.addItem(_heading("Nothing matches"))
        self.list.blockSignals(False)
        if search.strip() and found:
            self.choose(max(found, key=lambda offer: _fit(offer, search)).name)
        elif self._current in self._items():
            self.choose(self._current)

    def _on_item(self, item: QListWidgetItem | None) -> None:
        if item and item.data(_NAME) not in (None, self._current):
            self._current = item.data(_NAME)
            self.chosen.emit(self._current)


def _fit(offer: Offer, search: str) -> tuple[bool, bool, bool]:
    """A key to sort matches by."""
    text = search.strip().lower()
    return offer.is_named(search), offer.name.startswith(text), text in offer.title.lower()


def _heading(text: str) -> QListWidgetItem:
    item = QListWidgetItem(text)
    item.setFlags(Qt.ItemFlag.NoItemFlags)
    font = item.font()
    font.setBold(True)
    item.setFont(font)
    item.setForeground(QApplication.palette().text())
    return item


def _item(offer: Offer) -> QListWidgetItem:
    item = QListWidgetItem(_INDENT + offer.title)
    item.setData(_NAME, offer.name)
    item.setToolTip(html_safe(f"{offer.name}: {offer.about}"))
    return item
