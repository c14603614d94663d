FROM python:3.13-slim AS build
RUN pip install --no-cache-dir uv
ENV UV_PROJECT_ENVIRONMENT=/opt/reliplace UV_PYTHON_DOWNLOADS=never
WORKDIR /src
COPY pyproject.toml uv.lock ./
RUN uv sync --frozen --no-dev --no-install-project
COPY README.md LICENSE ./
COPY examples examples
COPY operator operator
RUN uv sync --frozen --no-dev --no-editable

FROM python:3.13-slim
COPY --from=build /opt/reliplace /opt/reliplace
ENV PATH=/opt/reliplace/bin:$PATH PYTHONUNBUFFERED=1
USER 65532:65532
ENTRYPOINT ["reliplace"]
CMD ["run"]
