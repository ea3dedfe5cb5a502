/** The seconds that a response asks us to wait, which it may give as a number or as a date. */
export function retryAfterIn(headers: Record<string, string | undefined> = {}): number | undefined {
  const { "retry-after-ms": milliseconds, "retry-after": text = "" } = headers;
  const isNumber = (value = ""): boolean => /^\d{1,12}(\.\d+)?$/.test(value);
  if (isNumber(milliseconds)) {
    return Number(milliseconds) / 1000;
  }
  if (isNumber(text)) {
    return Number(text);
  }
  const date = text.endsWith("GMT") ? Date.parse(text) : Number.NaN;
  return Number.isNaN(date) ? undefined : Math.max(0, date - Date.now()) / 1000;
}
