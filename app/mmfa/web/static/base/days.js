// Days as the server counts them: in UTC, and written as 2027-03-01.

const DAY = 86_400_000; // milliseconds

const dayAt = (milliseconds) => new Date(milliseconds).toISOString().slice(0, 10);

export const today = () => dayAt(Date.now());

export const isDay = (value) => /^\d{4}-\d\d-\d\d$/.test(value);

export const addDays = (day, count) => dayAt(Date.parse(day) + count * DAY);

export const daysBetween = (first, last) => (Date.parse(last) - Date.parse(first)) / DAY;

export const dayText = (day) => new Date(day).toLocaleDateString([], { dateStyle: "medium", timeZone: "UTC" });
