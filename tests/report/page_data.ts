/** The title and blocks that a rendered page holds. */
export function pageData(html) {
  return JSON.parse(html.match(/<script id="page"[^>]*>(.*?)<\/script>/s)[1]);
}
