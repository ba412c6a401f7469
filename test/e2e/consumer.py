"""Logs in to RabbitMQ with a token, and prints what arrives until the broker hangs up."""
import json
import sys

import pika


def report(_channel, delivery, _properties, _body):
    print("received", delivery.routing_key, flush=True)


given = json.load(sys.stdin)
login = pika.PlainCredentials("", given["token"])
broker = pika.ConnectionParameters("127.0.0.1", given["port"], credentials=login)
channel = pika.BlockingConnection(broker).channel()
channel.queue_declare("orders", exclusive=True)
channel.queue_bind("orders", "amq.fanout")
channel.basic_consume("orders", report, auto_ack=True)
print("consuming", flush=True)
try:
    channel.start_consuming()
except pika.exceptions.ConnectionClosedByBroker as error:
    print(error.reply_text)
