FROM python:3.12-slim
COPY pyproject.toml README.md LICENSE /source/
COPY streambound /source/streambound
RUN pip install --no-cache-dir "/source[avro,kafka,privacy]" \
    && useradd --system streambound \
    && install -d -o streambound -m 700 /data
USER streambound
VOLUME /data
EXPOSE 8000
# Listening beyond loopback needs STREAMBOUND_READ_TOKEN and STREAMBOUND_WRITE_TOKEN.
ENTRYPOINT ["streambound", "serve", "--host", "0.0.0.0", "--data", "/data"]
