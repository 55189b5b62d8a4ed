"""What a site does with a shelf, for tests."""


def show(client, user, shelf="home"):
    response = client.get(f"/shelves/{shelf}", params={"user": user} if user else {})
    assert response.status_code == 200, response.text
    return response.json()


def first_item(shown):
    return shown["items"][0]["id"]


def send(client, user, item, event, **fields):
    response = client.post("/events", json={"user": user, "item": item, "event": event, **fields})
    assert response.is_success, response.text
    return response.json()


def total(client, shelf="home", **period):
    response = client.get(f"/admin/shelves/{shelf}/report", params=period)
    assert response.status_code == 200, response.text
    return response.json()["total"]
