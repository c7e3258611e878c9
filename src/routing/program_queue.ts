// The paused programs, in the order of their turns. In overload they are many and few fit, so they
// stand in a treap in which each node knows the smallest program below it: a search for those that
// fit then passes over the rest without looking at them.
import type { Program } from "./program.ts";

class Node<R> {
  /** Programs with a later request waiting come first, then new ones, then acting ones. */
  readonly urgency: number;
  readonly sinceUs: number;
  readonly tokens: number;
  /** Scattered, so that the tree is shallow whatever the order of arrival. */
  readonly height: number;
  left: Node<R> | undefined = undefined;
  right: Node<R> | undefined = undefined;
  fewestTokens: number;

  constructor(readonly program: Program<R>, readonly serial: number) {
    const isWaiting = program.held.length > 0;
    this.urgency = !isWaiting ? 2 : program.steps > 0 ? 0 : 1;
    this.sinceUs = isWaiting ? program.waitingSinceUs : 0;
    this.tokens = this.fewestTokens = program.tokens;
    const mixed = Math.imul(serial, 0x9e3779b1);
    this.height = Math.imul(mixed ^ (mixed >>> 15), 0x85ebca6b);
  }

  precedes(other: Node<R>): boolean {
    return (this.urgency - other.urgency || this.sinceUs - other.sinceUs ||
      this.tokens - other.tokens || this.serial - other.serial) < 0;
  }

  /** Takes new children. */
  over(left: Node<R> | undefined, right: Node<R> | undefined): this {
    const { tokens } = this;
    this.left = left;
    this.right = right;
    this.fewestTokens = Math.min(
      tokens,
      left?.fewestTokens ?? tokens,
      right?.fewestTokens ?? tokens,
    );
    return this;
  }
}

function inserted<R>(tree: Node<R> | undefined, node: Node<R>): Node<R> {
  if (!tree) return node;
  if (node.precedes(tree)) {
    const top = inserted(tree.left, node);
    if (top.height <= tree.height) return tree.over(top, tree.right);
    return top.over(top.left, tree.over(top.right, tree.right));
  }
  const top = inserted(tree.right, node);
  if (top.height <= tree.height) return tree.over(tree.left, top);
  return top.over(tree.over(tree.left, top.left), top.right);
}

function joined<R>(left: Node<R> | undefined, right: Node<R> | undefined): Node<R> | undefined {
  if (!left || !right) return left ?? right;
  return left.height > right.height
    ? left.over(left.left, joined(left.right, right))
    : right.over(joined(left, right.left), right.right);
}

function without<R>(tree: Node<R>, node: Node<R>): Node<R> | undefined {
  if (tree === node) return joined(tree.left, tree.right);
  return node.precedes(tree)
    ? tree.over(without(tree.left!, node), tree.right)
    : tree.over(tree.left, without(tree.right!, node));
}

/** Programs by urgency, then by longest wait, then smallest first, then as they came. */
export class ProgramQueue<R> {
  readonly #nodes = new Map<Program<R>, Node<R>>();
  #root: Node<R> | undefined;
  #serial = 0;

  has(program: Program<R>): boolean {
    return this.#nodes.has(program);
  }

  /** Enters a program, or moves one that has changed to where it now belongs. */
  set(program: Program<R>): void {
    const old = this.#nodes.get(program);
    if (old) this.#root = without(this.#root!, old);
    const node = new Node(program, old?.serial ?? this.#serial++);
    this.#nodes.set(program, node);
    this.#root = inserted(this.#root, node);
  }

  delete(program: Program<R>): void {
    const node = this.#nodes.get(program);
    if (!node) return;
    this.#nodes.delete(program);
    this.#root = without(this.#root!, node);
  }

  /** Visits in turn each program whose tokens then fit. If some tokens fit, fewer must too. */
  eachFitting(fits: (tokens: number) => boolean, visit: (program: Program<R>) => void): void {
    const walk = (tree: Node<R> | undefined): void => {
      for (let node = tree; node && fits(node.fewestTokens); node = node.right) {
        walk(node.left);
        if (fits(node.tokens)) visit(node.program);
      }
    };
    walk(this.#root);
  }
}
