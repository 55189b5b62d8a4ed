services:
  mmfa:
    build: .
    init: true
    restart: unless-stopped
    stop_grace_period: 40s
    ports:
      - "127.0.0.1:8000:8000"
    environment:
      MMFA_DATABASE_URL: postgresql://mmfa@database/mmfa
      PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
      MMFA_API_TOKEN: ${MMFA_API_TOKEN:?set MMFA_API_TOKEN}
      MMFA_ADMIN_TOKEN: ${MMFA_ADMIN_TOKEN:?set MMFA_ADMIN_TOKEN}
    volumes:
      - data:/data
    depends_on:
      database:
        condition: service_healthy

  database:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: mmfa
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "-h", "127.0.0.1", "-U", "mmfa"]
      interval: 2s
      retries: 30

volumes:
  data:
  database:
