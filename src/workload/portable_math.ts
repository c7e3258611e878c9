// Math.log and Math.exp may differ in their last bit between runtimes. These use only the four
// operations, which are exact everywhere, so that a seed gives the same run in Bun and in Deno.

const bits = new DataView(new ArrayBuffer(8));

/** The natural logarithm of a positive, normal number. */
export function log(x: number): number {
  bits.setFloat64(0, x);
  const high = bits.getUint32(0);
  bits.setUint32(0, (high & 0xfffff) | 0x3ff00000);
  let exponent = (high >>> 20) - 1023;
  let mantissa = bits.getFloat64(0);
  if (mantissa > Math.SQRT2) {
    mantissa /= 2;
    exponent++;
  }
  // log m = 2 artanh s, and |s| < 0.172, so twelve terms reach full precision.
  const s = (mantissa - 1) / (mantissa + 1);
  let sum = 0;
  for (let odd = 23; odd >= 1; odd -= 2) sum = sum * s * s + 1 / odd;
  return exponent * Math.LN2 + 2 * s * sum;
}

export function exp(x: number): number {
  if (x < -700) return 0;
  if (x > 700) return Infinity;
  const exponent = Math.round(x / Math.LN2);
  const rest = x - exponent * Math.LN2;
  let sum = 1;
  for (let term = 14; term >= 1; term--) sum = 1 + sum * rest / term;
  bits.setUint32(0, (exponent + 1023) << 20);
  bits.setUint32(4, 0);
  return sum * bits.getFloat64(0);
}
