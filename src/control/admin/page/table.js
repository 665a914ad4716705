// A table that shows one page of its rows, and remembers its search, order, page and opened rows.

const compareNames = new Intl.Collator("en", {numeric: true}).compare;

// A column has:
//   heading
//   cell(row, opener)   what to show. In a `Table`, opener(text) makes the button that opens the row
//   width               in pixels. The columns without one share the rest
//   isNumber            to align it right, and to sort the highest first
//   isPlain             if its cells need no heading beside them in a narrow window
//   sortBy(row)         a number or a text, if it can be sorted by
//   hint                a tooltip for the heading
function nameColumn(heading, name, remark) {
  return {heading, isPlain: true, sortBy: name, cell: (row, opener) => [opener(name(row)), remark(row)]};
}

function figureColumn(heading, width, value, format, hint) {
  return {heading, width, hint, isNumber: true, sortBy: value, cell: row => format(value(row))};
}

function columnClass({isNumber, width}) {
  return isNumber ? "number" : width ? "" : "prose";
}

function headingCell(column, attributes = {}, content = column.heading) {
  const style = column.width && `width: ${column.width}px`;
  return element("th", {class: columnClass(column), style, title: column.hint, ...attributes}, content);
}

function bodyCell(column, content) {
  return element("td", {class: columnClass(column), "data-heading": !column.isPlain && column.heading}, content);
}

function tableOf(headings, rows) {
  return element("table", "", element("thead", "", element("tr", "", headings)), element("tbody", "", rows));
}

// For a few rows, which need no pages.
function plainTable(rows, columns) {
  const cells = row => columns.map(column => bodyCell(column, column.cell(row)));
  return tableOf(columns.map(column => headingCell(column)), rows.map(row => element("tr", "", cells(row))));
}

class Table {
  #query = "";
  #page = 0;
  #order;
  #opened = new Set();
  #sorted = {};
  // The keys of the rows that are on the page.
  #shown = [];

  // The settings are:
  //   name            what the rows are, in the plural. No two tables have the same
  //   columns
  //   pageSize
  //   key(row)        tells it from the others
  //   sortedBy        the heading that it is sorted by at first. Without one, the rows keep their order
  //   searchIn(row)   the texts that a search looks in, if it has a search
  //   details(row)    what an opened row shows, if rows can be opened
  constructor(settings) {
    Object.assign(this, settings);
    this.#order = {column: this.columns.find(column => column.heading === this.sortedBy), isReversed: false};
  }

  // `title` stands to the left of the search and the page buttons.
  view(rows, title) {
    const found = this.#search(this.#sort(rows));
    this.#page = Math.max(0, Math.min(this.#page, Math.ceil(found.length / this.pageSize) - 1));
    const start = this.#page * this.pageSize;
    const page = this.#keepRowsInUse(found.slice(start, start + this.pageSize), found);
    this.#shown = [...new Set(page.map(this.key))];
    const hasSearch = this.searchIn && (rows.length > 1 || this.#query);
    return element("div", {"data-table": this.name},
      element("div", "tools", element("div", "", title), hasSearch && this.#searchBox(), this.#pager(start, found.length)),
      page.length > 0 && tableOf(this.columns.map(column => this.#heading(column)), page.map(row => this.#row(row))),
      page.length === 0 && rows.length > 0 && element("p", "dim", `None of the ${whole(rows.length)} matches the search.`));
  }

  // Brings one row into view, opened.
  reveal(key) {
    this.#opened.add(key);
    this.#searchFor(key);
    const box = this.#node()?.querySelector("input");
    if (box) box.value = key;
    this.#node()?.scrollIntoView({block: "center"});
  }

  #node() {
    return document.querySelector(`[data-table="${CSS.escape(this.name)}"]`);
  }

  // Rows without a value come last in either direction. Thousands are sorted only when they or the order change.
  #sort(rows) {
    const {column} = this.#order;
    if (!column) return rows;
    if (this.#sorted.from !== rows || this.#sorted.order !== this.#order) {
      const sign = this.#isDescending() ? -1 : 1;
      const compare = (a, b) => a == null || b == null ? (a == null) - (b == null)
        : sign * (typeof a === "string" ? compareNames(a, b) : a - b);
      const valued = rows.map(row => [column.sortBy(row), row]).sort(([a], [b]) => compare(a, b));
      this.#sorted = {from: rows, order: this.#order, rows: valued.map(([, row]) => row)};
    }
    return this.#sorted.rows;
  }

  #isDescending() {
    return Boolean(this.#order.column.isNumber) !== this.#order.isReversed;
  }

  // Every word must be found. A row whose key is the whole search comes first.
  #search(rows) {
    const query = this.#query.trim().toLowerCase();
    if (!query) return rows;
    const words = query.split(/\s+/);
    const isExact = row => this.key(row).toLowerCase() === query;
    const fits = row => {
      const text = this.searchIn(row).flat().join(" ").toLowerCase();
      return words.every(word => text.includes(word));
    };
    return rows.filter(fits).sort((a, b) => isExact(b) - isExact(a));
  }

  // A row that is opened, focused, selected or pointed at keeps its place when new figures change the order.
  #keepRowsInUse(page, found) {
    const nodes = [...this.#node()?.querySelectorAll(":scope > table > tbody > tr") ?? []];
    const isHeld = key => this.#opened.has(key) || nodes.some(node => node.key === key && (isInUse(node) || node.matches(":hover")));
    const held = this.#shown.map(key => isHeld(key) && found.find(row => this.key(row) === key));
    const rows = page.filter(row => !held.includes(row));
    held.forEach((row, place) => row && rows.splice(place, 0, row));
    return rows.slice(0, 2 * this.pageSize);
  }

  #turnTo(page) {
    this.#page = page;
    this.#shown = [];
    draw();
  }

  #searchFor(query) {
    this.#query = query;
    this.#turnTo(0);
  }

  #searchBox() {
    const label = `Search ${this.name}`, oninput = event => this.#searchFor(event.target.value);
    return element("input", {type: "search", "aria-label": label, placeholder: label, value: this.#query, oninput});
  }

  #pager(start, count) {
    if (count <= this.pageSize) return null;
    const end = Math.min(count, start + this.pageSize);
    const button = (sign, label, step, disabled) =>
      element("button", {"aria-label": label, disabled, onclick: () => this.#turnTo(this.#page + step)}, sign);
    return element("span", "pager", element("span", "dim", `${whole(start + 1)}–${whole(end)} of ${whole(count)}`),
      button("‹", "Previous page", -1, start === 0), button("›", "Next page", 1, end === count));
  }

  #heading(column) {
    if (!column.sortBy) return headingCell(column);
    const isCurrent = column === this.#order.column;
    const onclick = () => {
      this.#order = {column, isReversed: isCurrent && !this.#order.isReversed};
      this.#turnTo(0);
    };
    const direction = isCurrent && (this.#isDescending() ? "descending" : "ascending");
    return headingCell(column, {"aria-sort": direction}, element("button", {class: "text", onclick}, column.heading));
  }

  #row(row) {
    const key = this.key(row), isOpened = this.#opened.has(key);
    const onclick = event => {
      // Dragging over a name to copy it ends in a click too.
      if (event.detail > 0 && isSelected(event.currentTarget)) return;
      if (!this.#opened.delete(key)) this.#opened.add(key);
      draw();
    };
    const opener = text => element("button", {class: "text", "aria-expanded": String(isOpened), onclick}, text);
    const details = () => element("td", {colspan: this.columns.length}, element("div", "", this.details(row)));
    return [
      element("tr", {key}, this.columns.map(column => bodyCell(column, column.cell(row, opener)))),
      isOpened && element("tr", {key, class: "details"}, details()),
    ];
  }
}
