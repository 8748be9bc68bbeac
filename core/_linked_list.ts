/** A value's place in a {@linkcode LinkedList}. */
export class Link<T> {
  declare readonly value: T;
  declare list: LinkedList<T> | undefined;
  declare previous: Link<T> | undefined;
  declare next: Link<T> | undefined;

  constructor(value: T) {
    this.value = value;
    this.list = this.previous = this.next = undefined;
  }

  /** Takes it out of its list, if it is still there. */
  remove(): void {
    const { list, previous, next } = this;
    if (!list) return;
    if (previous) previous.next = next;
    else list.first = next;
    if (next) next.previous = previous;
    else list.last = previous;
    list.size--;
    this.list = this.previous = this.next = undefined;
  }
}

/** A queue that any member can leave in constant time. */
export class LinkedList<T> {
  first: Link<T> | undefined;
  last: Link<T> | undefined;
  size = 0;

  /** Adds `value` at the end. */
  push(value: T): Link<T> {
    return this.append(new Link(value));
  }

  /** Adds `value` at the start. */
  unshift(value: T): Link<T> {
    const link = new Link(value);
    link.list = this;
    link.next = this.first;
    if (this.first) this.first.previous = link;
    else this.last = link;
    this.size++;
    return this.first = link;
  }

  /** Moves `link` to the end of this list, from whichever it is in. */
  append(link: Link<T>): Link<T> {
    link.remove();
    link.list = this;
    link.previous = this.last;
    if (this.last) this.last.next = link;
    else this.first = link;
    this.size++;
    return this.last = link;
  }

  /** The first `count` values. */
  take(count: number): T[] {
    const values: T[] = [];
    for (let at = this.first; at && values.length < count; at = at.next) {
      values.push(at.value);
    }
    return values;
  }

  /** The values, in order. The list must not change meanwhile. */
  *[Symbol.iterator](): Generator<T> {
    for (let link = this.first; link; link = link.next) yield link.value;
  }
}
