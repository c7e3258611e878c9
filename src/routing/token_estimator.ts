const FIRST_RATIO = 5;
const STEP = 0.2;

/** Guesses a text's tokens from its length, until the server's usage says how many there were. */
export class TokenEstimator {
  #charactersPerToken = FIRST_RATIO;

  get charactersPerToken(): number {
    return this.#charactersPerToken;
  }

  estimate(characters: number): number {
    return Math.ceil(characters / this.#charactersPerToken);
  }

  /** Moves the ratio a fifth of the way to that of a text whose tokens were counted. */
  learn(characters: number, tokens: number): void {
    if (characters <= 0 || tokens <= 0) return;
    this.#charactersPerToken += STEP * (characters / tokens - this.#charactersPerToken);
  }
}
