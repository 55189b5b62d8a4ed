"""The marks of currencies, which stand beside a number and are no part of it."""

# ISO 4217 codes of widely used currencies, but for those that are words too, such as ALL and TOP.
_CODES = (
    "AED ARS AUD BDT BGN BHD BRL BYN CAD CHF CLP CNY COP CRC CZK DKK DOP DZD EGP EUR GBP GHS GTQ HKD HRK HUF IDR ILS "
    "INR IQD ISK JOD JPY KES KRW KWD KZT LBP LKR MAD MXN MYR NGN NOK NPR NZD OMR PEN PHP PKR PLN QAR RMB RON RSD RUB "
    "SAR SEK SGD THB TND TRY TWD TZS UAH UGX USD UYU UZS VND XAF XOF ZAR"
)
_ABBREVIATIONS = r"[Kk]r\.?|zł|Kč|Ft|lei|Fr\.|Rs\.?|Rp|TL|руб\.?|грн\.?|円|元"
_NAME = f"(?:{_CODES.replace(' ', '|')}|{_ABBREVIATIONS})"

# A name before a number needs a space or the number needs cents, since `AUD001` is somebody's product code.
CURRENCY = rf"^{_NAME} |{_NAME}$|(?:\b(?:US|CA|AU|NZ|HK|MX|NT|[ACRS]))?\p{{Sc}}"
NAME_BEFORE_CENTS = rf"^({_NAME})(\d[\d.,]*[.,]\d\d)$"
