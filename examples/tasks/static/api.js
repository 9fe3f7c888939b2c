export const api = "api/v1";

export async function call(method, path, body) {
  const json = body !== undefined && !(body instanceof Blob);
  const response = await fetch(api + path, {
    method,
    headers: json ? { "Content-Type": "application/json" } : {},
    body: json ? JSON.stringify(body) : body,
  });
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.detail);
  return answer;
}
