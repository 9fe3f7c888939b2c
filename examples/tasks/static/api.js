// Requests to the server's API.

// apiRoot is relative, so that the page works under any prefix.
export const apiRoot = "api/v1";

// call sends a request, and returns the parsed answer. A body that is a file is sent as it is, and any other as JSON.
// If the server refuses, call throws an error with the server's explanation.
export async function call(method, path, body) {
  const isJSON = body !== undefined && !(body instanceof Blob);
  const response = await fetch(apiRoot + path, {
    method,
    headers: isJSON ? { "Content-Type": "application/json" } : {},
    body: isJSON ? JSON.stringify(body) : body,
  });
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.detail);
  return answer;
}
