"""Logs in to RabbitMQ with a token, publishes once, and prints the outcome."""
import json
import sys

import pika

given = json.load(sys.stdin)
credentials = pika.PlainCredentials("", given["token"])
parameters = pika.ConnectionParameters("127.0.0.1", given["port"], credentials=credentials)
try:
    with pika.BlockingConnection(parameters) as connection:
        channel = connection.channel()
        channel.confirm_delivery()
        channel.basic_publish(given["exchange"], given["key"], b"a report")
    print("published")
except pika.exceptions.ChannelClosedByBroker as error:
    print(error.reply_text)
except (pika.exceptions.ProbableAuthenticationError, pika.exceptions.ProbableAccessDeniedError):
    print("login refused")
